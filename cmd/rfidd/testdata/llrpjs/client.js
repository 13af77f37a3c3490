// Takes a filtered inventory with llrpjs, writes to one tag and reads it, and prints what it learnt.
//
//     node client.js HOST PORT MASK EPC
//
// llrpjs takes one message from each segment, and its transact() expects the response next. So all
// that is checked here is asked for, and the reader speaks unasked only at the end.
'use strict';
const { LLRPClient, LLRPCore } = require('llrpjs');

const [host, port, mask, epc] = process.argv.slice(2);
const reader = new LLRPClient({ host, port: Number(port) });
const list = (v) => [v ?? []].flat();
const data = (message) => message.toLLRPData().data;
const upon = (name, wanted = () => true) =>
  new Promise((resolve) => reader.on(name, function listener(message) {
    if (wanted(data(message))) {
      reader.off(name, listener);
      resolve(data(message));
    }
  }));

let id = 0;
const send = (name, fields = {}) => reader.send(new LLRPCore[name]({ id: ++id, data: fields }));

async function ask(name, fields, answer = name + '_RESPONSE') {
  const [response] = await Promise.all([upon(answer), send(name, fields)]);
  if (response.LLRPStatus && response.LLRPStatus.StatusCode !== 'M_Success') {
    throw new Error(`${name}: ${response.LLRPStatus.ErrorDescription}`);
  }
  return response;
}

const contents = ['ROSpecID', 'SpecIndex', 'InventoryParameterSpecID', 'AntennaID', 'ChannelIndex', 'PeakRSSI',
  'FirstSeenTimestamp', 'LastSeenTimestamp', 'TagSeenCount', 'AccessSpecID'];

const ROSpec = {
  ROSpecID: 1, Priority: 0, CurrentState: 'Disabled',
  ROBoundarySpec: {
    ROSpecStartTrigger: { ROSpecStartTriggerType: 'Null' },
    ROSpecStopTrigger: { ROSpecStopTriggerType: 'Null', DurationTriggerValue: 0 },
  },
  AISpec: {
    AntennaIDs: [0],
    AISpecStopTrigger: { AISpecStopTriggerType: 'Duration', DurationTrigger: 1000 },
    InventoryParameterSpec: {
      InventoryParameterSpecID: 1, ProtocolID: 'EPCGlobalClass1Gen2',
      AntennaConfiguration: {
        AntennaID: 1,
        C1G2InventoryCommand: {
          TagInventoryStateAware: false,
          C1G2Filter: {
            T: 'Do_Not_Truncate',
            C1G2TagInventoryMask: { MB: 1, Pointer: 32, TagMask: mask },
            C1G2TagInventoryStateUnawareFilterAction: { Action: 'Select_Unselect' },
          },
          C1G2SingulationControl: { Session: 1, TagPopulation: 8, TagTransitTime: 0 },
        },
      },
    },
  },
  ROReportSpec: {
    ROReportTrigger: 'None', N: 0,
    TagReportContentSelector: {
      ...Object.fromEntries(contents.map((name) => ['Enable' + name, true])),
      C1G2EPCMemorySelector: { EnableCRC: true, EnablePCBits: true },
    },
  },
};

async function inventory() {
  await ask('START_ROSPEC', { ROSpecID: 1 });
  while ((await ask('GET_ROSPECS')).ROSpec.CurrentState === 'Active') {
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  return list((await ask('GET_REPORT', {}, 'RO_ACCESS_REPORT')).TagReportData);
}

// Has one OpSpec executed once on the tag, and returns its result.
async function access(name, op) {
  await ask('ADD_ACCESSSPEC', {
    AccessSpec: {
      AccessSpecID: 1, AntennaID: 0, ProtocolID: 'EPCGlobalClass1Gen2', CurrentState: 'Disabled', ROSpecID: 0,
      AccessSpecStopTrigger: { AccessSpecStopTrigger: 'Operation_Count', OperationCountValue: 1 },
      AccessCommand: {
        C1G2TagSpec: { C1G2TargetTag: { MB: 1, Match: true, Pointer: 32, TagMask: 'F'.repeat(epc.length), TagData: epc } },
        [name]: { OpSpecID: 1, AccessPassword: 0, MB: 3, WordPointer: 1, ...op },
      },
      AccessReportSpec: { AccessReportTrigger: 'Whenever_ROReport_Is_Generated' },
    },
  });
  await ask('ENABLE_ACCESSSPEC', { AccessSpecID: 1 });
  const tags = (await inventory()).filter((tag) => tag[name + 'OpSpecResult']);
  return tags.map((tag) => ({ EPC: tag.EPC_96.EPC, ...tag[name + 'OpSpecResult'] }));
}

async function main() {
  reader.on('error', (error) => { throw error; });
  const [greeting] = await Promise.all([upon('READER_EVENT_NOTIFICATION'), reader.connect()]);
  const learnt = { Attempt: greeting.ReaderEventNotificationData.ConnectionAttemptEvent.Status };
  await ask('GET_READER_CAPABILITIES', { RequestedData: 'All' });
  await ask('SET_READER_CONFIG', { ResetToFactoryDefault: true });
  await ask('GET_READER_CONFIG', { AntennaID: 0, RequestedData: 'All', GPIPortNum: 0, GPOPortNum: 0 });
  await ask('ADD_ROSPEC', { ROSpec });
  await ask('ENABLE_ROSPEC', { ROSpecID: 1 });
  learnt.Tags = (await inventory()).map((tag) => tag.EPC_96.EPC).sort();
  learnt.Written = await access('C1G2Write', { WriteData: 'CAFEF00D' });
  learnt.Read = await access('C1G2Read', { WordCount: 2 });
  learnt.Refusal = await ask('START_ROSPEC', { ROSpecID: 9 }).catch((error) => error.message);

  const events = ['Upon_Hopping_To_Next_Channel', 'ROSpec_Event', 'AISpec_Event_With_Details'];
  await ask('SET_READER_CONFIG', {
    ResetToFactoryDefault: false,
    ReaderEventNotificationSpec: { EventNotificationState: events.map((EventType) => ({ EventType, NotificationState: true })) },
    KeepaliveSpec: { KeepaliveTriggerType: 'Periodic', PeriodicTriggerValue: 50 },
  });
  await Promise.all([
    upon('READER_EVENT_NOTIFICATION', (e) => e.ReaderEventNotificationData.ROSpecEvent?.EventType === 'End_Of_ROSpec'),
    upon('KEEPALIVE'),
    send('START_ROSPEC', { ROSpecID: 1 }),
  ]);
  await send('KEEPALIVE_ACK');
  await Promise.all([new Promise((resolve) => reader.on('disconnect', resolve)), send('CLOSE_CONNECTION')]);
  process.stdout.write(JSON.stringify(learnt));
}

main();
