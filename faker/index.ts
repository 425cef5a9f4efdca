export { type Asset, type AssetInput, createAssets, type LoadAssetsOptions, loadAssets } from './assets.js';
export { type EmbedOptions, embed } from './embed.js';
export { createFaker, createFaultyService, type Faker, type FakerOptions } from './faker.js';
export type { ChaosOptions } from './faults/chaos.js';
export type { Effect, Failure, Fault, FaultHandle, StorageCall, StorageOperation } from './faults/types.js';
export { type ChaosScenario, chaos, InvariantError, type Outcome, type Scenario } from './scenario.js';
export { type SweepReport, type SweepScenario, sweep } from './sweep.js';
