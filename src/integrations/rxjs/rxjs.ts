/** The application's own copy, so that its operators and `instanceof` know our Observables. */
export * as rxjs from 'rxjs';
