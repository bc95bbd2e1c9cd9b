// Eclipse Tahu's edge node, with the device `Boilerhouse`. Each line on stdin is a JSON object
// with the `metrics` of a DDATA and its `options`. Each command is printed, and reported back.
const { createInterface } = require("node:readline");
const { newClient } = require("sparkplug-client");

const [port, birth] = process.argv.slice(2);
const client = newClient({
  serverUrl: `mqtt://127.0.0.1:${port}`,
  groupId: "Plant",
  edgeNode: "Edge",
  clientId: "edge",
  username: "edge",
  password: "",
});

const payload = (metrics) => ({ timestamp: Date.now(), metrics });

function announce() {
  const rebirth = { name: "Node Control/Rebirth", type: "Boolean", value: false };
  client.publishNodeBirth(payload([rebirth]));
  client.publishDeviceBirth("Boilerhouse", payload(JSON.parse(birth)));
}

client.on("birth", announce);
client.on("ncmd", announce);
client.on("dcmd", (device, { metrics }) => {
  console.log(JSON.stringify(Object.fromEntries(metrics.map((each) => [each.name, each.value]))));
  client.publishDeviceData(device, payload(metrics));
});

createInterface({ input: process.stdin }).on("line", (line) => {
  const { metrics, options } = JSON.parse(line);
  client.publishDeviceData("Boilerhouse", payload(metrics), options);
});
