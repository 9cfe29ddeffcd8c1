"""The analysis of offers, in which each person is their own control. docs/study.md has the method."""
