// Search with no server. docs/hooks.py puts lunr and `SECTIONS`, the manual's text, before this.
const input = document.getElementById("mkdocs-search-query");
const results = document.getElementById("mkdocs-search-results");

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

if (input && results) {
  lunr.tokenizer.separator = /[^\p{L}\p{N}_]+/u;
  const index = lunr(function () {
    this.field("title", { boost: 10 });
    this.field("text");
    SECTIONS.forEach((section, id) => this.add({ ...section, id }));
  });
  const search = () => {
    // As plain words, since lunr's own syntax would stop at `per_year: P` or `a -> b`.
    const words = lunr.tokenizer(input.value);
    const found = words.length ? index.query((query) => query.term(words)) : [];
    const articles = found.slice(0, 50).map(({ ref }) => {
      const { location, title, text } = SECTIONS[ref];
      const link = element("a", { href: location }, title);
      return element("article", {}, element("h3", {}, link), element("p", {}, text.slice(0, 200)));
    });
    results.replaceChildren(...(articles.length ? articles : ["No results found"]));
  };
  input.value = new URLSearchParams(window.location.search).get("q") ?? "";
  input.addEventListener("input", search);
  search();
}
