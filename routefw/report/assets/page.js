// Draws the figures, and starts the other scripts.
const { plots, map } = JSON.parse(document.getElementById("data").textContent);

function draw(section, { data, layout }) {
  const plot = section.querySelector(".plot");
  const filename = section.querySelector("h2").textContent.toLowerCase().replace(/\W+/g, "-");
  // Plotly forgets the height when the window changes, and takes that of its element.
  plot.style.height = `${layout.height}px`;
  for (const button of section.querySelectorAll(".save button")) {
    const format = button.value;
    const scale = format === "png" ? 3 : 1;
    button.onclick = () => {
      // The map's names are placed for the width that it has.
      const width = section.querySelector("#chooser") ? plot.clientWidth : 720;
      Plotly.downloadImage(plot, { format, filename, scale, width, height: plot.clientHeight });
    };
  }
  return Plotly.newPlot(plot, data, layout, PLOT_CONFIG);
}

for (const table of document.querySelectorAll("section > .rows > table")) sortAndSearch(table);
const sections = [...document.querySelectorAll(".figure")];
Promise.all(sections.map((section, position) => draw(section, plots[position]))).then((drawn) => {
  if (map) startChooser(map, new MapDrawing(map, drawn[0]));
  document.body.dataset.ready = "yes";
});
