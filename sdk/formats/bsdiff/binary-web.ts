export async function readBzip2Binary(): Promise<BufferSource> {
  // Vite sees this exact pattern and ships the file. Without such help it is sought beside the bundle.
  const url = new URL('bzip2-wasm/bzip2-1.0.8/bzip2.wasm', import.meta.url);
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} gave status ${response.status}`);
  return response.arrayBuffer();
}
