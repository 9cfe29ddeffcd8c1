"""The statistics of a study, and the speed of reports and simulations."""
