// How the scripts talk to the Python tests: one JSON question in, one JSON answer out.
import { json } from "node:stream/consumers";

export async function answerWith(handle) {
  console.log(JSON.stringify(await handle(await json(process.stdin))));
}
