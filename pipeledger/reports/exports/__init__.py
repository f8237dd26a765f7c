"""A run as a file: for EPANET, a spreadsheet, a GIS or CAD."""
