// The screen that lists the deployments.

import { byId, show } from "../dom.js";
import { read } from "../service.js";
import { counted } from "../units.js";
import { tileView } from "../views/tile.js";

// Each costs two calls in every round.
const MOST_TILES = 24;

/** One deployment that cannot be read does not hide the others. */
async function readTile(name) {
  try {
    const [verdict, { edges }] = await Promise.all([read([name, "verdict"]), read([name, "edges"])]);
    return { name, verdict, edges };
  } catch (error) {
    if (!error.status) throw error;
    return { name, refusal: error.message };
  }
}

export async function readListing() {
  const { deployments: names } = await read([]);
  const wanted = byId("name-filter").value.trim().toLowerCase();
  const matching = names.filter((name) => name.toLowerCase().includes(wanted));
  return { names, matches: matching.length, tiles: await Promise.all(matching.slice(0, MOST_TILES).map(readTile)) };
}

export function showListing({ matches, tiles }) {
  show(byId("deployments"), tiles.map(tileView));
  show(
    byId("unlisted"),
    !matches && "No deployment has such a name.",
    matches > tiles.length && `Filter by name to see the other ${counted(matches - tiles.length, "deployment")}.`,
  );
}
