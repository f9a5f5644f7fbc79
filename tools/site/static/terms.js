// The slider over the number of terms. pages.py puts the densities in the element's data.
document.addEventListener("DOMContentLoaded", () => {
  const box = document.querySelector(".terms");
  if (!box) return;
  const curves = JSON.parse(box.dataset.curves);
  const across = (x) => 325 + 88 * x;
  const up = (density) => 280 - 430 * density;
  const points = (curve) => curve.map(([x, y]) => `${across(x)},${up(y)}`).join(" ");
  const ticks = [-3, -2, -1, 0, 1, 2, 3].map((x) => `<text x="${across(x)}" y="304">${x}</text>`);
  const heights = [0, 0.2, 0.4, 0.6].map((y) => `<text x="40" y="${up(y) + 5}">${y}</text>`);
  box.innerHTML = `
    <svg viewBox="0 0 600 340" role="img" aria-label="The reweighted density and the true one">
      <polyline points="${points([[-3, 0.62], [-3, 0], [3, 0]])}" stroke="gray"/>
      <polyline points="${points(curves.sums[0])}" stroke="#C43C00" stroke-width="2"
        stroke-dasharray="7 5"/>
      <polyline class="sum" stroke="#E6B000" stroke-width="5"/>
      <polyline points="${points(curves.true)}" stroke="#2b8fd0" stroke-width="2"/>
      ${ticks.join("")}<text x="325" y="330">state x</text>
      ${heights.join("")}<text transform="translate(12 150) rotate(-90)">density</text>
    </svg>
    <label>Terms <input type="range" min="0" max="${curves.sums.length - 1}" value="1">
      <output></output></label>`;
  const slider = box.querySelector("input");
  const draw = () => {
    box.querySelector(".sum").setAttribute("points", points(curves.sums[slider.value]));
    box.querySelector("output").textContent = slider.value;
  };
  slider.addEventListener("input", draw);
  draw();
});
