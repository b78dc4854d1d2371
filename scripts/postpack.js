// npm runs this after it has packed a checkout.
import { removeShrinkwrap } from './shrinkwrap.js';

removeShrinkwrap();
