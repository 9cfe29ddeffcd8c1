"""The analysis of offers, with each person as their own control. docs/study.md explains it."""
