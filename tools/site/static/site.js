// What the theme lacks: figures that open, downloads from disk, and a search that finds sections.
document.addEventListener("DOMContentLoaded", () => {
  for (const image of document.querySelectorAll("article img:not(a img)")) {
    const link = Object.assign(document.createElement("a"), { href: image.src });
    link.title = "Open at full size";
    image.replaceWith(link);
    link.append(image);
  }

  // A drawer would stay over the heading that was chosen in it.
  document.addEventListener("click", (event) => {
    event.target.closest("a[href^='#']")?.closest("dialog[open]")?.close();
  });

  // From disk a browser ignores `download`, and lets no script read a file. But it runs a script,
  // so pages.py writes each notebook as one too, which calls saveNotebook.
  for (const link of document.querySelectorAll("a.download[href$='.ipynb']")) {
    link.addEventListener("click", (event) => {
      if (location.protocol !== "file:") return;
      event.preventDefault();
      document.head.append(Object.assign(document.createElement("script"), { src: `${link.href}.js` }));
    });
  }
});

function saveNotebook(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/x-ipynb+json" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

// Sphinx lists a heading only if the query is half of it. Here any that holds it comes first.
document.addEventListener("readystatechange", () => {
  if (typeof Search === "undefined" || document.readyState !== "interactive") return;
  const usual = Search._performSearch;
  Search._performSearch = (query, ...terms) => {
    const { alltitles, docnames, filenames, titles } = Search._index;
    const phrase = query.trim().toLowerCase();
    // "Figure 7" is in "Figures 6 and 7".
    const [, number] = phrase.match(/^fig(?:ure|\.)? ?(\d+)$/) ?? [];
    const holds = (title) =>
      number ? RegExp(`^Figures? (\\d+ and )?${number}\\b`).test(title) : title.toLowerCase().includes(phrase);
    const first = Object.entries(alltitles)
      .filter(([title]) => holds(title))
      .flatMap(([title, places]) =>
        places.map(([page, id]) => [
          docnames[page],
          title === titles[page] ? title : `${titles[page]} > ${title}`,
          id ? `#${id}` : "",
          null,
          // Among pages that hold the words, a section is nearer to the answer than the page's top.
          (number ? /^Figure/.test(titles[page]) + !id : Boolean(id)) + 100,
          filenames[page],
          "title",
        ]),
      )
      .sort((one, other) => one[4] - other[4]);
    const isNew = (found) => !first.some(([page, , id]) => page === found[0] && id === found[2]);
    return [...usual(query, ...terms).filter(isNew), ...first]; // the last is shown first
  };
});
