"""Results as users get them: words, JSON, labels, pictures and an HTML page. Nothing here repairs.

`results` holds the public records, and `findings` and `wording` put them into words. For the page,
`evidence` keeps a few excerpts as the audio passes, `payload` packs them, and `document` puts them into
one file with the HTML, CSS and JavaScript in `page/`.
"""
