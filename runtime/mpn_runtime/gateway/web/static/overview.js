// All plants.
import { plantCard } from "./cards.js";
import { element, link, named } from "./elements.js";
import { familyCard } from "./family.js";

export function overview({ plants }) {
  const cards = plants.map((plant) => {
    const heading = element("h2", "", link({ plant: plant.name }, named(plant.name), " ›"));
    return (plant.machine_counts ? familyCard : plantCard)(plant, heading);
  });
  return [cards.length ? element("div", "grid", cards) : element("p", "", "The gateway is starting.")];
}
