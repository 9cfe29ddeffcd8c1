"""The operator's page.

`routes` joins the parts: `sessions` lets the operator in, and `overview`, `problems`, `trends`,
`slots`, `people` and `whole_map` answer the page's questions. The page is in `static/operator`.
"""
