"""The HTML report and the plot."""
