"""`make site`: one static site from the README, the stored notebooks and the docs.

pages.py copies them to build/site-source, with what a site needs added, and code.py writes the
pages that lead to the code. Sphinx builds that into build/site, as conf.py says.
No notebook is run.
"""
