// Unpack and show each part from the top down, so that the first screen is ready before the last.
"use strict";

function unpack(element) {
  const text = atob(element.querySelector("script").textContent);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const PARTS = {
  sheet: (element, data) => new Sheet(element, data),
  plot: draw,
  cloud: async (element, data) => drawCloud(element, data, await unpack(document.getElementById(data.points))),
};

(async () => {
  for (const element of document.querySelectorAll("[data-part]")) {
    try {
      await PARTS[element.dataset.part](element, await unpack(element));
    } catch (error) {
      append(element, "p", `This part could not be shown: ${error}`, "warnings");
      console.error(error);
    }
  }
  document.body.dataset.ready = "yes";
})();
