"""The experiments in Luo and Tham's paper (IEEE SECON 2012), run on `hubbub.incentives`."""
