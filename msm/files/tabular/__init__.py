"""Rows and cells of text files and workbooks, as people save them."""
