"""The operator's whole map of a trial."""

from provider.noisemap.operator_map import all_cells


def map_cells(trial):
    with trial.database.read() as connection:
        return list(all_cells(connection, trial.settings))
