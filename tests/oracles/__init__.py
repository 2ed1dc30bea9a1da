"""Slow, plain definitions of what the compiler and monitor must compute.

They share no code with the product, and work on concrete events: pairs of an activity and a dict.
"""
