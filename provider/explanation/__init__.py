"""Why one user got one quota.

`gathering` finds the `facts`, with `points` for what is still fading, and `alternatives` and
`walks` for what would have changed them. `wording` and `reasons` say them. `tanks` holds a slot's
iced tanks and `tanks_layout` lays them out, for `tanks_image` and `tanks_ascii` to draw.
"""
