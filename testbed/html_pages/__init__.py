"""What the HTML reports of `compare` and `report` share."""
