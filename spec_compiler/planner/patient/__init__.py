"""Plans for components that read the patient's states and past values.

No automaton can say what such an event does, so `world` moves the real parts by supposed events.
`menus` finds the few events worth telling apart, from the sets of values in `scales`. `search`
finds a course for some components, `problem` one for all, and `adviser` words the advice.
`stopping` answers the commonest case without a search, and `bans` lists what is forbidden.
"""
