"""The analysis of a randomised study. docs/study.md#method explains it.

report = analysis.analyse(PersonDays.of(people), AnalysisPlan(...), Facts(...))
page.publish(report, out, console)  # or page.render(report), for the HTML alone
"""
