"""`report.html`: one file, which loads nothing from anywhere."""
