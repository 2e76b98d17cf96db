"""The pages and plots of `harqopt report`.

`optimizer.report` reads a file and hands it to a module of `pages`, which returns a `page.Report`.
`page.write_report` then writes that as one HTML file, or one of its plots as an image.
`figures` gives a plot to Python as a matplotlib figure.

The other modules serve all pages. `rows`, `column`, `record` and `model` give them the data,
`layout`, `style`, `marks` and `ranks` help to draw it, and `wording`, `cells` and `outdated`
word it.
"""
