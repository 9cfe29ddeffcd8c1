"""The operator's page.

`routes` joins the parts: `sessions` lets the operator in, and `slots`, `people` and `whole_map`
answer the page's questions. The page itself is in `static/operator`.
"""
