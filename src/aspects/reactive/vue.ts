/** The application's own copy, so that its components and our classes track one another. */
export * as vue from '@vue/reactivity';
