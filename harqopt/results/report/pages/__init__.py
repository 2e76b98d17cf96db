"""The page and the plots of each command's result, in a folder for each subject.

A page's one `*_report` function returns the `Report` that `optimizer.report` asks for. The larger
pages keep their plots or their findings in modules of their own.
"""
