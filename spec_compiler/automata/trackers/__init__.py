"""Parts that no finite automaton can follow, because they have a time window or relate values.

A tracker follows such a part exactly, with a memory in the case's state. For the planner it gives
a state of a relaxed automaton, which accepts now exactly if the part is met now, and accepts every
continuation that could meet it. So what the planner finds impossible is impossible.
"""
