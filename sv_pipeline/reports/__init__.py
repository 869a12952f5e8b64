"""The HTML report: an overview, and a page for each series that needs one."""
