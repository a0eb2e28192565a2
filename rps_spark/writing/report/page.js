const PAGE = 100;
const rows = [...document.querySelectorAll("#patterns tbody tr")];
const texts = rows.map((row) => row.cells[0].textContent.toLowerCase());
const [search, shown, more] = ["search", "shown", "more"].map((id) => document.getElementById(id));
let limit = PAGE;

function refresh() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  let found = 0;
  rows.forEach((row, index) => {
    row.hidden = !words.every((word) => texts[index].includes(word)) || ++found > limit;
  });
  shown.textContent = `${found.toLocaleString("en")} of ${rows.length.toLocaleString("en")} match`;
  more.hidden = found <= limit;
}

search.addEventListener("input", () => {
  limit = PAGE;
  refresh();
});
more.addEventListener("click", () => {
  limit *= 5;
  refresh();
});
refresh();
