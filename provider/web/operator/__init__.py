"""The operator's page.

`routes` joins the parts: `sessions` lets the operator in, and the other modules answer the page's
questions. The page is in `static/operator`.
"""
