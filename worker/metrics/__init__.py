"""What a worker reports of itself: the stream feeds it, and the web server shows it."""
