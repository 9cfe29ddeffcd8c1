"""How accurate the map and its calibration are, and how fast its data is read and used."""
