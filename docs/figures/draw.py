"""Redraw the manual's pictures, write the gallery, and print the tables of the paper's page.

python docs/figures/draw.py
"""

import algorithms
import first_pages
import gallery
import paper
import shock
import window

if __name__ == "__main__":
    first_pages.draw()
    paper.draw()
    algorithms.report()
    shock.draw()
    window.draw()
    gallery.write()
    gallery.draw([name for _, models in gallery.FIELDS.values() for name in models])
