// How the scripts talk to the Python tests: each line in is a JSON question, and gets a line back.
import { createInterface } from "node:readline";

export async function answerWith(handle) {
  for await (const line of createInterface({ input: process.stdin })) {
    console.log(JSON.stringify(await handle(JSON.parse(line))));
  }
}
