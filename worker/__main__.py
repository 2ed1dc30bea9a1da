from worker.cli.main import main

main(prog_name="guidewatch")
