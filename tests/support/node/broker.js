// Aedes on a loopback port. It hangs up on a client that publishes on the forbidden topic.
const { createServer } = require("node:net");
const { Aedes } = require("aedes");

const [port, forbidden] = process.argv.slice(2);

function authorizePublish(client, packet, done) {
  done(packet.topic === forbidden ? new Error("forbidden") : null);
}

Aedes.createBroker({ authorizePublish }).then((broker) => {
  createServer({ noDelay: true }, broker.handle).listen(Number(port), "127.0.0.1");
});
