// Conveniences only: every page works without this file.

// After a double click the browser would drop the first answer, which is the one with the code.
let sentAt = -Infinity;
addEventListener("pageshow", () => (sentAt = -Infinity));
addEventListener("submit", (event) => {
  if (event.timeStamp - sentAt < 3000) event.preventDefault();
  else sentAt = event.timeStamp;
});

document.querySelector("form[data-send-at-once]")?.submit();
