export { type NodeListener, toNodeListener } from './node.js';
export { type Handler, type ServeOptions, serve } from './serve.js';
