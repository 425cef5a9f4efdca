export type { ProducerOptions, QueuedOptions, QueueOptions, WorkerOptions } from './options.js';
export { createProducer, type Producer } from './producer.js';
export { runWorker } from './worker.js';
