export { canonicalize } from '#platform';
