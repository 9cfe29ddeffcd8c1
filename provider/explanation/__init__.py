"""Why one user got one quota.

`gathering` finds the `facts`, and `alternatives` what would have changed them. `wording` and
`reasons` say them. `tanks` holds a slot's iced tanks, and `tank_pictures` draws them.
"""
