"""`report.html`: the pictures that suit a study, and the page that shows them."""
