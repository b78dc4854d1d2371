// In one process, as loading a node costs more than most of these tests do.
import './open-frozen.js';
import './open-writers.js';
import './open-mended.js';
import './open-sources.js';
import './open-unfinished.js';
import './open-windows.js';
import './newer.js';
import './second-reader.js';
