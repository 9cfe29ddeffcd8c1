"""The analysis of offers, in which each person is their own control. See docs/study.md#offers."""
