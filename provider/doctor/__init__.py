"""What is wrong with a trial, and how to mend it.

`problems` lists the checks that the operator's page, the log, the metrics and `hubbub doctor` all
make. `examination` adds those that only the command makes, since they probe or write.
"""
