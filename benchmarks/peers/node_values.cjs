// node-opcua with many changing Doubles: PORT COUNT.

const print = console.log;
console.log = () => {}; // node-opcua logs its notices to standard output

const readline = require("node:readline");
const { DataType, OPCUAServer, StatusCodes } = require("node-opcua");

async function main(port, count) {
  const server = new OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    maxConnectionsPerEndpoint: 20,
    serverCapabilities: { maxSessions: 20 },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:softplant");
  const nodes = Array.from({ length: count }, (_, number) =>
    namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s=many.v${number}`,
      browseName: `v${number}`,
      dataType: "Double",
      minimumSamplingInterval: 0,
    }),
  );
  let time = 0;
  const step = () => {
    const now = new Date();
    time += 1;
    nodes.forEach((node, number) =>
      node.setValueFromSource({ dataType: DataType.Double, value: time + number }, StatusCodes.Good, now),
    );
  };
  step();
  await server.start();
  print("ready");
  for await (const _ of readline.createInterface({ input: process.stdin })) {
    const { user, system } = process.cpuUsage();
    print((user + system) / 1e6);
    step();
  }
}

main(Number(process.argv[2]), Number(process.argv[3]));
