"""The page of `--report`: one HTML file to see and hear a recording's damage and its repair.

`evidence` keeps a few excerpts as the audio passes, `payload` packs them, and `document` puts them into
one file with the HTML, CSS and JavaScript in `page/`. Nothing here knows of files or jobs.
"""
