"""The report, and the data of the charts and maps that it shares with the web page."""
