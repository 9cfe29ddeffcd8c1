from provider.rules.formatting import period


def test_periods_side_by_side_share_a_unit():
    row = [4.5 * 86_400, 36 * 3600, 0]
    assert [period(each, row) for each in row] == ["108 hours", "36 hours", "0 hours"]
    assert period(row[0]) == "4.5 days"
