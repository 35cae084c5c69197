import fc from 'fast-check';

/** One byte for each character, so that tests can spell any bytes. */
export const bytes = (string) => Buffer.from(string, 'latin1');
export const latin1 = (data) => Buffer.from(data).toString('latin1');

const line = fc.constantFrom(
  '',
  '.',
  '..',
  '.\r',
  'a',
  's/.//',
  '1d',
  '\0',
  '\xff\xc3',
  'a longer line',
  'and another\r',
);
export const text = fc
  .array(line, { maxLength: 30, size: 'max' })
  .map((lines) => lines.map((each) => `${each}\n`).join(''));
